// The records of a backup. docs/formats-backup.md says in what order they come.
// Names, link targets and attribute values are strings of bytes. Times are nanoseconds since 1970.
namespace go backupwire

struct Region {
  1: i16 partition
  2: string name
}

struct Header {
  // Random.
  1: i64 id
  2: string cluster
  3: i64 time
  // The index of the cut in the global log.
  4: i64 index
  5: list<Region> regions
  // Absent if the backup is of all partitions.
  6: optional i16 only
}

struct Xattr {
  1: string name
  2: string value
}

struct Policy {
  1: i8 rule
  2: list<i16> partitions
}

struct Cues {
  // Where .Site puts what is created, as a directory's policy would.
  1: optional Policy site
  // With a site or a number of sites, the region that is its home.
  2: i16 home
  // .RepLevel and .RepSites, or 0.
  3: i16 copies
  4: i16 sites
  // Nonzero for .KeepTogether. Blocks of one group are on the same nodes.
  5: i16 group
  // It was created in its creator's region, and is to be moved home.
  6: bool displaced
}

// An inode and its first name. Directories are numbered as they come, from 0 for the root.
struct Node {
  1: i64 directory
  2: string name
  3: i16 partition
  4: i32 mode
  5: i32 uid
  6: i32 gid
  7: i64 atime
  8: i64 mtime
  9: i64 ctime
  // Of a regular file.
  10: i64 size
  11: string target
  12: i64 device
  13: list<Xattr> xattrs
  14: optional Policy policy
  // It has further names. Such files are numbered as they come, from 0.
  15: bool linked
  16: optional Cues cues
}

// A further name of a file.
struct Link {
  1: i64 directory
  2: string name
  3: i64 file
}

struct Block {
  1: binary name
  2: binary salt
  3: binary data
}

// A range of the latest node. Blocks are numbered as they come, from 0.
struct Extent {
  1: i64 offset
  2: i32 length
  3: i64 block
  4: i32 block_offset
  // Present the first time that the block is used.
  5: optional Block content
}

struct Totals {
  1: i64 names
  2: i64 blocks
  3: i64 bytes
}

union Record {
  1: Header header
  2: Node node
  3: Link link
  4: Extent extent
  5: Totals totals
}
