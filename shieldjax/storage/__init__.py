"""The result file, written and read: its layout, its checkpoint and its workspace."""
