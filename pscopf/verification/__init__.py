"""What judges an answer: the independent power flow, validation and diagnosis."""
