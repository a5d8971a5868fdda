LULL(1) "lull {version}"

# NAME

lull - a write-behind virtual disk for slow storage

# SYNOPSIS

*lull* COMMAND [OPTIONS] [SETTINGS]

# DESCRIPTION

lull holds writes in memory and writes them out in the lulls between reads.
DISK is a device, a name from lull list, or a control socket.

# COMMANDS

{commands}

{settings_and_policies}

# EXIT STATUS

0 when done, 1 on failure, 2 for a wrong call.

# SEE ALSO

*nbdkit-lull-plugin*(1)
