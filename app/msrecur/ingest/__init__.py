"""Files to checked tables. Every format becomes rows of text, and then passes the same checks."""
