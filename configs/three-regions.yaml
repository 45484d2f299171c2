# Three regions of three nodes. The global partition survives the loss of any one region.
# It runs as it is on one machine; for real hosts, change the addresses. See docs/cluster-file.md.
#
#   globalfs init  --config three-regions.yaml
#   globalfs node  --config three-regions.yaml --name us-west-a     # and so for each node
#   globalfs mount --config three-regions.yaml --region us-west MOUNTPOINT
version: 1
name: three-regions
credentials: credentials/three-regions
regions: # the global ring prefers its leader in the first
  - name: us-west
    id: 1
    nodes:
      - {name: us-west-a, id: 1001, address: "127.0.0.1:7311", datacenter: a, dir: data/three-regions/us-west-a}
      - {name: us-west-b, id: 1002, address: "127.0.0.1:7312", datacenter: b, dir: data/three-regions/us-west-b}
      - {name: us-west-c, id: 1003, address: "127.0.0.1:7313", datacenter: c, dir: data/three-regions/us-west-c}
  - name: us-east
    id: 2
    nodes:
      - {name: us-east-a, id: 2001, address: "127.0.0.1:7321", datacenter: a, dir: data/three-regions/us-east-a}
      - {name: us-east-b, id: 2002, address: "127.0.0.1:7322", datacenter: b, dir: data/three-regions/us-east-b}
      - {name: us-east-c, id: 2003, address: "127.0.0.1:7323", datacenter: c, dir: data/three-regions/us-east-c}
  - name: eu-west
    id: 3
    nodes:
      - {name: eu-west-a, id: 3001, address: "127.0.0.1:7331", datacenter: a, dir: data/three-regions/eu-west-a}
      - {name: eu-west-b, id: 3002, address: "127.0.0.1:7332", datacenter: b, dir: data/three-regions/eu-west-b}
      - {name: eu-west-c, id: 3003, address: "127.0.0.1:7333", datacenter: c, dir: data/three-regions/eu-west-c}
