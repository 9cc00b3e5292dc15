"""The labelled network, its areas and outages, and its sensitivities."""
