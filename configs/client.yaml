# For a host that only mounts, or runs commands, beside one-region.yaml. It need not list the nodes.
#
#   globalfs mount --config client.yaml --region us-west MOUNTPOINT
name: one-region
credentials: credentials/one-region
seeds: [127.0.0.1:7111, 127.0.0.1:7112] # one that answers is enough
# With these two lines here and in the nodes' file, it also follows a node that moves:
# zookeeper:
#   servers: [127.0.0.1:2181]
slow: 500ms
mounts:
  memory_cache: 1GiB
  disk_cache: 20 GB
