"""The global search of the whole box."""
