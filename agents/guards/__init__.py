"""Guards: when a station may act on its best response. Each guard's module defines `GUARD`."""
