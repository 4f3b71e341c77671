"""The checked types, which all code behind the door passes around."""
