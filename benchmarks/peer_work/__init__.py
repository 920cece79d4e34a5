"""The two sides of each comparison in peers.py. Each side runs in a process of its own."""
