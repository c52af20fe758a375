"""The searches, as tasks of the engine, and the rule that picks one."""
