"""What pins the release: the calls that it must keep answering, and the generator of
tests/version1.
"""
