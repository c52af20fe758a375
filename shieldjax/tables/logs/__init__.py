"""What is special to a laboratory's log: its clock, lost readings, errors and flows."""
