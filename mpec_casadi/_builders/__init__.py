"""Problems written from a higher-level description."""
