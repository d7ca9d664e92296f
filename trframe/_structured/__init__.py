"""Variables as users have them. They become one real vector here, and no solver sees them."""
