"""The edges, labels and features of the tables, joined on their ids."""
