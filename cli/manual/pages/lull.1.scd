LULL(1) "lull {version}"

# NAME

lull - a write-behind virtual disk for slow storage

# SYNOPSIS

*lull* COMMAND [OPTIONS] [SETTINGS]

# DESCRIPTION

lull is a virtual disk for slow storage, such as a hard disk, a USB stick or a
network volume. It takes writes into memory, and writes them out in the lulls
between reads. Reads therefore stay quick while something writes a lot. You can
put any filesystem on it.

The _storage_ is the image file, block device or NBD server in which the data is
kept. lull adds nothing to it, so after *lull detach* any program can use it.

A write is _dirty_ until it is safe on the storage, which takes at most
*max-age*. A _flush_, which a filesystem sends for *fsync*(2), waits until the
writes before it are safe. To _drain_ a disk is to write out all that is dirty.
A _journal_ is a log in a file or on a device. With one, a flush waits only for
an append to the log.

SETTINGS are words of the form key=value, and a bare word is the storage. DISK
is a disk's device, its name in *lull list*, or its control socket.

# EXAMPLES

Make an image, use it, and put it away. This needs root.

```
disk=$(lull attach disk.img size=10G)
mkfs.ext4 "$disk" && mount "$disk" /mnt
lull status "$disk"
umount /mnt && lull detach "$disk"
```

Attach it again, with a journal that makes flushes quick.

```
lull attach disk.img journal=disk.journal max-age=5m
```

Without root, serve it over NBD, or compare the policies on a modelled disk.

```
lull serve disk.img --run 'nbdinfo "$uri"'
lull compare --workload bursts
```

# AFTER A CRASH

With the default settings, a crash loses only writes that were not flushed.
*lull status* says how much that would be at the moment.

If only lull's server has died, unmount the device and run *lull detach*. Then,
or after a reboot, attach the disk again with the same command as before.

*With a journal, do not mount or change the storage without lull until the
journal is replayed.* Attaching does that. To make the storage whole without
attaching it, run:

```
lull journal replay disk.img journal=disk.journal
```

lull refuses to start if the journal is missing or damaged, or if the storage
has changed since the crash. A refusal changes nothing, and prints the commands
that you can choose from.

# SLEEP AND SHUTDOWN

Under systemd, attached disks are drained before the machine sleeps. Elsewhere,
run *lull drain --all* first. A program that waits for a lull disk at that very
moment can still make the suspend give up, and no data is lost by that.

Unmount and detach a disk before a reboot, unless it runs as the service
*lull@*NAME.

# COMMANDS

{commands}

{settings_and_policies}

# FILES

_/run/lull/NAME/_
	A running disk's control socket and log, and _disk_, a link to its device.
	For other users than root it is under $XDG_RUNTIME_DIR/lull.

_/etc/lull/NAME.toml_
	The settings of the service *lull@*NAME.

_/var/lib/lull/_
	Notes of which devices and NBD servers wait for a journal. For other users
	than root it is ~/.local/state/lull. An image file has this note in its
	attribute user.lull.journal, or else in IMAGE.lull-journal beside it.

_/run/udev/rules.d/61-lull-NAME-PID.rules_, _/run/systemd/system/lull-sleep.service_
	Made by *lull attach*, for the links in /dev/disk and the drain before sleep.

# ENVIRONMENT

*LULL_RUNTIME_DIR*, *LULL_STATE_DIR*
	Folders to use in place of /run/lull and /var/lib/lull.

# EXIT STATUS

*0*
	The command has done what it was asked.

*1*
	It has failed or was refused. After *detach*, *drain* or *serve*, the message
	says whether data is unwritten.

*2*
	The call was wrong, and nothing was changed.

# SEE ALSO

*nbdkit-lull-plugin*(1), and the manual in /usr/share/doc/lull.
