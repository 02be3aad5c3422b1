"""The studies, where circuit and link meet, and the Monte-Carlo runner that they share."""
