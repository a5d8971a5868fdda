# shellcheck shell=dash disable=SC2154,SC2034
# The guest's disks. All of them lie in its memory, since its clock would jump while it waited for
# the host. Each stack_ function sets $top, which is the device to mount, and $send_home, which is
# a command that returns once the cache has left nothing for the slow disk to write.

queue=/sys/block/sda/queue
spare=/dev/sda1
home=/dev/sda2
ssd=/dev/nullb0
# In sectors. The gap between the partitions is for bcache's header.
spare_sectors=$((1024 * 2048))
header_sectors=2048
home_start=$((2048 + spare_sectors + header_sectors))
home_sectors=$((100 * 1024 * 2048))

await() { until "$@"; do sleep 0.01; done; }

# The two large files get their blocks but no data, so the image stays sparse. ext4 would read holes
# and unwritten extents without the disk, and the files have neither.
make_image() {
  # bcache's partition begins earlier, so that ext4 lies on the same sectors in every row.
  early=0
  [ "$stack" != bcache ] || early=$header_sectors
  truncate -s $((512 * (home_start + home_sectors))) /store/disk
  printf '%s\n' "2048,$spare_sectors" "$((home_start - early)),$((home_sectors + early))" |
    sfdisk -q --no-reread --no-tell-kernel /store/disk
  id=00000000-0000-4000-8000-$(printf %012d "$seed")
  MKE2FS_CONFIG=/mke2fs.conf /opt/bin/mkfs.ext4 -qF -T two_files -b 4096 -U "$id" \
    -E "offset=$((512 * home_start)),assume_storage_prezeroed=1,nodiscard,hash_seed=$id" \
    /store/disk $((home_sectors / 8))
  [ "$disk_bytes" = 0 ] || truncate -s "$disk_bytes" /store/disk
}

# Linux's SCSI target shows the modelled disk as /dev/sda. Unlike a ublk device, that has a queue of
# the scheduler's which is deeper than the drive's own, as a real disk has.
make_slow_disk() {
  make_image
  drive=$(lull attach --via ublk --name drive /store/disk "model=$model" policy=none cache-size=16M)
  echo none >"/sys/block/${drive#/dev/}/queue/scheduler"
  echo 0 >"/sys/block/${drive#/dev/}/queue/wbt_lat_usec"
  unit=/sys/kernel/config/target/core/iblock_0/drive
  port=/sys/kernel/config/target/loopback/naa.5000000000000001/tpgt_1
  mkdir -p $unit $port/lun/lun_0
  echo "udev_path=$drive" >$unit/control
  echo 1 >$unit/enable
  echo naa.5000000000000002 >$port/nexus
  ln -s $unit $port/lun/lun_0/drive
  await [ -b $home ]
  echo "$depth" >/sys/block/sda/device/queue_depth
  echo "$scheduler" >$queue/scheduler
  echo 64 >$queue/nr_requests
  echo 1024 >$queue/max_sectors_kb
  # With -1, Linux takes its default for this kind of disk.
  echo "$throttle_us" >$queue/wbt_lat_usec
  if [ "$write_back_cs" != 0 ]; then
    echo "$write_back_cs" >/proc/sys/vm/dirty_expire_centisecs
    echo "$write_back_cs" >/proc/sys/vm/dirty_writeback_centisecs
  fi
}

check_slow_disk() {
  # A writer that calls no fsync is told of no error.
  if dmesg | grep -E 'I/O error|EXT4-fs error'; then return 1; fi
  grep -qF "[$scheduler]" $queue/scheduler
  grep -qx 'write back' $queue/write_cache
  grep -qx "$depth" /sys/block/sda/device/queue_depth
  (cd $queue && grep . scheduler nr_requests max_sectors_kb wbt_lat_usec rotational) >/results/queue
  lull status drive --json >/results/drive.json
}

make_ssd() {
  insmod /later/null_blk.ko gb=1 memory_backed=1 irqmode=2 completion_nsec=100000 max_sectors=2048
  echo none >/sys/block/nullb0/queue/scheduler
}

stack_bare() {
  top=$home
  send_home=true
}

stack_lull() {
  case $settings in *"$ssd"*) make_ssd ;; esac
  # shellcheck disable=SC2086
  top=$(lull attach --via ublk --name cache $home $settings)
  # Write-back may take 3/4 of the scheduler's places, and must leave reads some of the driver's.
  block=/sys/block/${top#/dev/}
  [ $((3 * $(cat "$block/queue/nr_requests") / 4)) -lt "$(cat "$block/mq/0/nr_tags")" ]
  send_home="lull drain cache"
}

# Like lull by default, it starts to send data home by an age of 30 s.
stack_writecache() {
  make_ssd
  dmsetup create cached --noudevsync \
    --table "0 $home_sectors writecache s $home $ssd 4096 2 max_age 30000"
  top=/dev/dm-0
  send_home="dmsetup message cached 0 flush"
}

stack_bcache() {
  make_ssd
  make-bcache --writeback --data-offset=$header_sectors -B $home -C $ssd >/tmp/bcache.log
  echo $ssd >/sys/fs/bcache/register
  echo $home >/sys/fs/bcache/register
  top=/dev/bcache0
  knobs=/sys/block/bcache0/bcache
  await [ -b $top ]
  grep -qF '[writeback]' $knobs/cache_mode
  grep -qE 'clean|dirty' $knobs/state
  # By default it rests for 30 s between its passes, which would count as time until home.
  echo 1 >$knobs/writeback_delay
  send_home="echo 0 >$knobs/writeback_percent && until grep -q clean $knobs/state; do sleep 0.05; done &&
    echo $(cat $knobs/writeback_percent) >$knobs/writeback_percent"
}
