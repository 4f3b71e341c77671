"""Turns checked features and relations into what models read. No label has a say."""
