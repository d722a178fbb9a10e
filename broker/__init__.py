"""What travels between stations, and how.

Start with `messages.py`. `codec.py` and `topics.py` put messages on the wire, `connection.py` keeps
a client connected, `faults.py` delays and loses them, and `local.py` starts a private broker.
`replica.py` pieces a large cache together from its changes.
`subscriber.py` is the base of every party to a run, and `event_feed.py` tells it of events.
`diagnosis.py` finds out why a broker hangs up, and `claims.py` who else is using a run id.
`injection.py` changes a running fleet, and `restoring.py` makes that outlast the broker.
"""
