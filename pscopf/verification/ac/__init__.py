"""The AC check: how a DC answer stands up to an AC power flow."""
