# One region of three nodes, which survives the loss of any one datacenter.
# It runs as it is on one machine; for real hosts, change the addresses. See docs/cluster-file.md.
#
#   globalfs init  --config one-region.yaml
#   globalfs node  --config one-region.yaml --name us-west-a     # and so for each node
#   globalfs mount --config one-region.yaml --region us-west MOUNTPOINT
version: 1
name: one-region
credentials: credentials/one-region # paths are relative to this file
copies: 3 # of each block, in different datacenters
storage: sync
regions:
  - name: us-west
    id: 1
    nodes:
      - name: us-west-a
        id: 1001
        address: 127.0.0.1:7111
        datacenter: a
        dir: data/one-region/us-west-a
      - name: us-west-b
        id: 1002
        address: 127.0.0.1:7112
        datacenter: b
        dir: data/one-region/us-west-b
      - name: us-west-c
        id: 1003
        address: 127.0.0.1:7113
        datacenter: c
        dir: data/one-region/us-west-c
