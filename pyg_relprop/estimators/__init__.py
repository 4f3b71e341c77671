"""scikit-learn estimators whose samples are node ids."""
