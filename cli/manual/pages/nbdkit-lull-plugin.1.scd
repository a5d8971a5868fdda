NBDKIT-LULL-PLUGIN(1) "lull {version}"

# NAME

nbdkit-lull-plugin - a write-behind disk for nbdkit

# SYNOPSIS

*nbdkit lull* [file=]IMAGE | uri=URI | size=SIZE [SETTINGS]

# DESCRIPTION

Serves a raw image, another NBD server or memory, and writes behind. A write
that has to wait holds a thread, so give nbdkit as many --threads as the client
has requests in flight.

# EXAMPLES

```
nbdkit -U lull.sock lull disk.img max-age=10s
nbdkit -U lull.sock lull size=1G model=hdd-7200 policy=pu
```

{settings_and_policies}

# SEE ALSO

*lull*(1), *nbdkit*(1)
