// The journal in which a mount keeps the updates that it could not send.
namespace go journalwire

include "metastored.thrift"
include "metalogged.thrift"

struct Header {
  // Random. It is part of the names under which files are staged.
  1: i64 journal
  // Tells apart the clusters whose inode numbers the records could mean.
  2: string cluster
  3: i64 next_sequence
}

struct Name {
  1: metastored.Ino dir
  2: string name
}

// A file's stored bytes when the journal first changed them.
struct Base {
  1: i16 partition
  2: i64 size
  3: list<metastored.Extent> extents
}

// An inode that waiting updates touch, or a directory above one.
struct Node {
  // As those updates leave it. Its number is the one by which all records know it.
  1: required metastored.Inode inode
  2: i16 partition
  // The inode that stands for it in the cluster, or 0 while there is none.
  3: metastored.Ino real
  // That inode's version, if nobody else has written to it.
  4: i64 version
  // Where it is, as far as the updates have been merged. The name is empty if it is not known.
  5: required Name place
  // The name that it was meant to have, if it has another.
  6: optional Name meant
  7: optional Base base
  // The last of its updates that a merge has set out to make.
  8: i64 attempted
  // The last of its links that has been made under a staging name.
  9: i64 staged
}

// The cues that are stored with what is created.
struct Cues {
  1: string site
  2: bool keep_together
  3: i32 rep_level
  4: i32 rep_sites
}

struct Update {
  1: i64 sequence
  // A write has no extents, and is never an append.
  2: required metalogged.Command command
  // The inode that it makes, changes, names or removes.
  3: metastored.Ino subject
  // The one whose name a rename takes.
  4: metastored.Ino victim
  // The subject's size before and after, and its time of modification after.
  5: i64 size_before
  6: i64 size
  7: i64 mtime
  // The subject had no name left.
  8: bool nameless
  // It was also sent, and may have committed.
  9: bool in_doubt
  // The number with which a create was sent.
  10: metastored.Ino tried
  11: optional Cues cues
  12: binary data
}

// A record's nodes replace those with the same numbers.
struct Record {
  1: optional Header header
  2: list<Node> nodes
  3: optional Update update
  // These updates no longer wait.
  4: list<i64> merged
}
