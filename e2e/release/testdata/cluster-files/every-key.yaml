# No value is its key's default. This file is only read: nothing is started with it.
version: 1
name: every-key
credentials: keys
copies: 2
storage: async
slow: 1m 30s
mounts: {memory_cache: 1.5 GB, disk_cache: 2GiB}
zookeeper:
  servers: [zk1.example.com:2181, zk2.example.com:2181]
  path: /elsewhere
  session_timeout: 2500ms
peer_proxies:
  - {from: eu-west, to: us-west, address: "proxy.example.com:3128"}
regions:
  - name: us-west
    id: 7
    nodes:
      - name: us-west-a
        id: 70
        address: a.west.example.com:7100
        listen: ":7200"
        address_from: {eu-west: "gateway.example.com:7101"}
        datacenter: north
        dir: /srv/globalfs
        capacity: 512MiB
        roles: [blocks]
      - {name: us-west-b, address: "[2001:db8::1]:7100", dir: disks/b, roles: metadata}
  - name: eu-west
    nodes:
      - {name: eu-west-a, address: "a.eu.example.com:7100", roles: [metadata, blocks]}
