"""How a data set is split and altered for a comparison."""
