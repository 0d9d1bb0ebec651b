"""Argument checks, the disk cache, progress and stored files. Nothing here knows any physics."""
