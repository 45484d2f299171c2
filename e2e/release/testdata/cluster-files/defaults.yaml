name: defaults
zookeeper: {servers: "zk1.example.com:2181,zk2.example.com:2181"}
regions:
  - name: us-west
    nodes:
      - {name: us-west-a, address: "a.west.example.com:7100"}
