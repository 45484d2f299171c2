// STORED: inodes and their contents, as checkpoints have them and as log entries and calls carry them.
// A change here is a change of the format: see docs/formats-metadata.md.
//
// Names, link targets and attribute values are strings of bytes; nothing checks them as UTF-8.
// Times are nanoseconds since 1970. Errors and modes have Linux's numbers.
namespace go metawire

typedef i64 Ino
typedef i64 ClientID
typedef i64 GrantID
// The global index of the entry that prepared the move, and the command's place in that entry.
typedef i64 MoveID
typedef i64 CutID

struct Xattr {
  1: string name
  2: string value
}

enum LockKind { NONE = 0, SHARED = 1, EXCLUSIVE = 2 }

struct Lock {
  1: ClientID client
  2: i64 owner
  3: i32 pid
  4: LockKind kind
  5: i64 first
  6: i64 last
  // A flock lock. These and fcntl locks ignore each other.
  7: bool whole_file
  // A descriptor of its owner has been closed, so it may be about to go.
  200: optional bool closing = false
}

struct Policy {
  1: i8 rule
  2: list<i16> partitions
}

// Marks a stub: the inode itself is in another partition.
struct Away {
  1: i16 partition
  // The inode was here, and clients may still look for it here.
  2: bool moved
}

// The pathname cues that an inode keeps.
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

// What few inodes have.
struct Extra {
  1: string target
  2: i64 device
  3: list<Xattr> xattrs
  4: list<Lock> locks
  5: optional Policy policy
  6: i32 boundaries_below
  // This local inode has a name in the global partition.
  7: bool boundary
  8: optional Away away
  // For a file that has several names, the directory of each, up to a limit.
  9: list<Ino> named_in
  10: optional Cues cues
}

struct Inode {
  1: Ino ino
  // For a file, the directory in which it was last given a name.
  2: Ino parent
  // For a directory, the number of its entries.
  3: i64 size
  4: i64 allocated
  // Grows with each change of a file's bytes.
  5: i64 version
  // The inode is held while this grant exists.
  6: GrantID grant
  7: i64 atime
  8: i64 mtime
  9: i64 ctime
  10: i32 mode
  11: i32 uid
  12: i32 gid
  13: i32 nlink
  14: i32 extents
  15: optional Extra extra
}

struct Entry {
  1: string name
  2: Ino ino
  // The file type bits of the mode.
  3: i32 type
}

struct Extent {
  1: i64 offset
  2: i32 length
  3: binary block
  4: i32 block_offset
  // The block is known to go on for this many bytes after the extent. Only compaction looks at it.
  5: i32 tail
}

// An inode with some or all of its content.
struct Record {
  1: required Inode inode
  2: list<Entry> entries
  3: list<Extent> extents
}
