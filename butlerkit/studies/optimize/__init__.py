"""Which nominal values give the best yield?"""
