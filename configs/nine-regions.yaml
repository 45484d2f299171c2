# Nine regions of three nodes. One node of each region votes in the global ring.
# It runs as it is on one machine; for real hosts, change the addresses. See docs/cluster-file.md.
#
#   globalfs init  --config nine-regions.yaml
#   globalfs node  --config nine-regions.yaml --name us-west-a     # and so for each node
#   globalfs mount --config nine-regions.yaml --region us-west MOUNTPOINT
version: 1
name: nine-regions
credentials: credentials/nine-regions
regions: # the global ring prefers its leader in the first
  - name: us-west
    id: 1
    nodes:
      - {name: us-west-a, id: 1001, address: "127.0.0.1:7911", datacenter: a, dir: data/nine-regions/us-west-a}
      - {name: us-west-b, id: 1002, address: "127.0.0.1:7912", datacenter: b, dir: data/nine-regions/us-west-b}
      - {name: us-west-c, id: 1003, address: "127.0.0.1:7913", datacenter: c, dir: data/nine-regions/us-west-c}
  - name: us-east
    id: 2
    nodes:
      - {name: us-east-a, id: 2001, address: "127.0.0.1:7921", datacenter: a, dir: data/nine-regions/us-east-a}
      - {name: us-east-b, id: 2002, address: "127.0.0.1:7922", datacenter: b, dir: data/nine-regions/us-east-b}
      - {name: us-east-c, id: 2003, address: "127.0.0.1:7923", datacenter: c, dir: data/nine-regions/us-east-c}
  - name: eu-west
    id: 3
    nodes:
      - {name: eu-west-a, id: 3001, address: "127.0.0.1:7931", datacenter: a, dir: data/nine-regions/eu-west-a}
      - {name: eu-west-b, id: 3002, address: "127.0.0.1:7932", datacenter: b, dir: data/nine-regions/eu-west-b}
      - {name: eu-west-c, id: 3003, address: "127.0.0.1:7933", datacenter: c, dir: data/nine-regions/eu-west-c}
  - name: eu-central
    id: 4
    nodes:
      - {name: eu-central-a, id: 4001, address: "127.0.0.1:7941", datacenter: a, dir: data/nine-regions/eu-central-a}
      - {name: eu-central-b, id: 4002, address: "127.0.0.1:7942", datacenter: b, dir: data/nine-regions/eu-central-b}
      - {name: eu-central-c, id: 4003, address: "127.0.0.1:7943", datacenter: c, dir: data/nine-regions/eu-central-c}
  - name: ap-northeast
    id: 5
    nodes:
      - {name: ap-northeast-a, id: 5001, address: "127.0.0.1:7951", datacenter: a, dir: data/nine-regions/ap-northeast-a}
      - {name: ap-northeast-b, id: 5002, address: "127.0.0.1:7952", datacenter: b, dir: data/nine-regions/ap-northeast-b}
      - {name: ap-northeast-c, id: 5003, address: "127.0.0.1:7953", datacenter: c, dir: data/nine-regions/ap-northeast-c}
  - name: ap-southeast
    id: 6
    nodes:
      - {name: ap-southeast-a, id: 6001, address: "127.0.0.1:7961", datacenter: a, dir: data/nine-regions/ap-southeast-a}
      - {name: ap-southeast-b, id: 6002, address: "127.0.0.1:7962", datacenter: b, dir: data/nine-regions/ap-southeast-b}
      - {name: ap-southeast-c, id: 6003, address: "127.0.0.1:7963", datacenter: c, dir: data/nine-regions/ap-southeast-c}
  - name: ap-south
    id: 7
    nodes:
      - {name: ap-south-a, id: 7001, address: "127.0.0.1:7971", datacenter: a, dir: data/nine-regions/ap-south-a}
      - {name: ap-south-b, id: 7002, address: "127.0.0.1:7972", datacenter: b, dir: data/nine-regions/ap-south-b}
      - {name: ap-south-c, id: 7003, address: "127.0.0.1:7973", datacenter: c, dir: data/nine-regions/ap-south-c}
  - name: sa-east
    id: 8
    nodes:
      - {name: sa-east-a, id: 8001, address: "127.0.0.1:7981", datacenter: a, dir: data/nine-regions/sa-east-a}
      - {name: sa-east-b, id: 8002, address: "127.0.0.1:7982", datacenter: b, dir: data/nine-regions/sa-east-b}
      - {name: sa-east-c, id: 8003, address: "127.0.0.1:7983", datacenter: c, dir: data/nine-regions/sa-east-c}
  - name: au-east
    id: 9
    nodes:
      - {name: au-east-a, id: 9001, address: "127.0.0.1:7991", datacenter: a, dir: data/nine-regions/au-east-a}
      - {name: au-east-b, id: 9002, address: "127.0.0.1:7992", datacenter: b, dir: data/nine-regions/au-east-b}
      - {name: au-east-c, id: 9003, address: "127.0.0.1:7993", datacenter: c, dir: data/nine-regions/au-east-c}
