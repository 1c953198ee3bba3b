"""The optimal controllers, their loops and their tables."""
