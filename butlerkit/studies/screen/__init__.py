"""Which boards of this lot pass, and what does production vary by?"""
