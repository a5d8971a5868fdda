# shellcheck shell=dash disable=SC2154
# The guest's phases. kernel_load is the writer of all but the two databases.

# Keeps the tail of what came before out of a phase.
settle_seconds=2

scaled() { awk "BEGIN { n = $1 * $scale; print (n > int(n) ? int(n) + 1 : n) }"; }
as_postgres() { su -p postgres -c "$*"; }

note_status() {
  [ "$stack" != lull ] || lull status cache --json >"/results/$1.json"
}

# measure PHASE [WRITER_COMMAND]
measure() {
  # The last sync flushes the slow disk's own cache.
  until_home="sync && $send_home && sync $home"
  sh -c "$until_home"
  sleep $settle_seconds
  note_status "$1.before"
  kernel_load "$1" "$seed" "$scale" "$until_home" ${2:+"$2"} >"/results/$1.times.json"
  note_status "$1.after"
}

# Each database is copied in just before its phase, which leaves it in the page cache.
run_sqlite() {
  cp /rows.db .
  awk -v seed="$seed" -v count="$(scaled 150)" 'BEGIN {
    srand(seed)
    for (t = 0; t < count; t++) {
      print "BEGIN;"
      for (i = 0; i < 10; i++)
        printf "UPDATE rows SET key = %d WHERE id = %d;\n", rand() * 1e9, 1 + rand() * 60000
      print "COMMIT;"
    }
  }' >/tmp/updates.sql
  measure sqlite "sqlite3 -bail rows.db </tmp/updates.sql"
}

run_pgbench() {
  cp -r /cluster .
  chown -R postgres cluster
  chmod 700 cluster
  as_postgres pg_ctl -s -w -t 600 -D cluster -l /tmp/postgres.log start
  measure pgbench "pgbench -n -h /tmp -U postgres -c 4 -t $(scaled 250) --random-seed=$seed postgres >/tmp/pgbench.log 2>&1"
  as_postgres pg_ctl -s -w -D cluster -m immediate stop
}

run_phase() {
  case $1 in
    sqlite | pgbench) "run_$1" ;;
    *) measure "$1" ;;
  esac
}
