# measure.sh DIR NAME stores a reading as DIR/NAME, and prints it once that is durable.
set -e
read -r load </proc/loadavg
reading="$2 $(date +%s.%N) $load"
echo "$reading" >"$1/$2.part"
sync "$1/$2.part"
mv "$1/$2.part" "$1/$2"
sync "$1"
echo "$reading"
