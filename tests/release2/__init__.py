"""What pins the second release, commit 9576636.

Each topic has a module of calls, which stand for users' programs: never change what one asks.
`generate.py` made those calls with the release's own code. In `stored`, `<topic>.zip` has the files
that the release wrote or read, and `<topic>.json` has its answers. The tests make the same calls
with today's code, and compare.
"""
