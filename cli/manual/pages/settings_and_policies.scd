# SETTINGS

Sizes are written 4096, 64k, 256M or 1.5GiB, and durations 250ms, 30s or 5m.

*config=PATH*
	A TOML file with any of these keys. Other words override it.

{settings}

# POLICIES

{policies}
