"""Outages, the states that they lead to, and the limits that hold in each."""
