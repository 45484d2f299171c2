name: seeds
storage: memory
seeds: [a.west.example.com:7100, b.west.example.com:7100]
