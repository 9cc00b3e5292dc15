"""The one linopy declaration, exact screening, and the variants built on them."""
