"""The variants: each chooses the wind to cover, and says what that guarantees."""
