"""The model protocol and its families."""
