"""The independent power flow, in DC and AC. It shares no sensitivity with the model."""
