// STORED: what a checkpoint has besides inodes and their contents.
// A change here is a change of the format: see docs/formats-metadata.md.
namespace go metawire

include "metalogged.thrift"
include "metastored.thrift"
include "rosterwire.thrift"

struct Range {
  1: metastored.Ino start
  2: metastored.Ino limit
}

struct Reply {
  1: i64 sequence
  2: metalogged.Verdict verdict
  3: i32 errno
  // The inode that the command made or changed.
  4: optional metastored.Inode inode
  // Where that inode is; for ELSEWHERE, where the missing one is.
  5: optional metalogged.Ref ref
  6: metastored.GrantID grant
  7: metastored.MoveID move
  8: optional Range inos
}

struct Decision {
  1: metastored.MoveID move
  2: metalogged.Verdict verdict
  3: i32 errno
  4: i64 index
}

struct ClientState {
  1: required metalogged.Register who
  // The index of the entry that registered it.
  2: i64 registration
  3: i64 next_sequence
  4: required Range inos
  5: bool live
  // How often it has stopped being live, and so lost its locks.
  6: i64 lapses
  7: list<Reply> replies
  8: list<Decision> decisions
}

struct Grant {
  1: metastored.GrantID id
  2: metastored.ClientID holder
  3: bool recalled
}

struct Mark {
  1: metastored.Ino ino
  2: i64 at
}

// A partition's part in an undecided move or transaction.
struct Promise {
  1: required metalogged.Vote vote
  2: list<metastored.Ino> frozen
  3: list<metalogged.Slot> slots
  // What a transaction has read: whole inodes, and names. Others may read them too.
  4: list<metastored.Ino> watched
  5: list<metalogged.Slot> watched_names
  // Of what a transaction's global steps do to boundaries.
  6: optional binary halves_digest
}

struct PendingMove {
  1: metastored.MoveID id
  2: metastored.ClientID client
  3: required metalogged.Command command
  4: list<metalogged.Vote> votes
}

enum Stage { OPEN = 0, PROMISED = 1, COMMITTED = 2 }

// What both sides keep of a transfer.
struct Transfer {
  1: metastored.Ino top
  2: i64 begun
  3: Stage stage
  // Of the latest parcel.
  4: binary digest
  // The time of its latest step.
  5: i64 touched
}

// A transfer at its source.
struct Departure {
  1: required Transfer transfer
  2: i16 to
  // The latest, until it is known to be delivered.
  3: optional metalogged.Parcel parcel
  4: metastored.ClientID sealer
  // Those under which members may be held, in order.
  5: list<metastored.GrantID> grants
  // Packing goes round the members, and goes on with this one.
  6: metastored.Ino next_member
  // The bytes that the members have allocated.
  7: i64 size
}

// An inode of a departing tree.
struct Member {
  1: metastored.Ino ino
  // How many of the entries that were sent lead to it.
  2: i32 names
  // Its entries after this name have still to be compared with those that were sent.
  3: bool scanning
  4: string after
  5: i64 allocated
  // It has changes to send. Only a checkpoint sets this and the next.
  6: bool changed
  7: bool obstacle
}

// A transfer at its destination.
struct Arrival {
  1: required Transfer transfer
  // Tidying has got this far in the contents of one inode.
  2: metastored.Ino merging
  3: string after
  4: i64 offset
}

struct Cut {
  1: metastored.CutID id
  // The global indexes at which it was opened, and last renewed.
  2: i64 index
  3: i64 renewed
  4: list<i16> pinned
}

struct Tables {
  1: i16 partition
  2: list<i64> vector
  3: metastored.Ino next_ino
  4: metastored.GrantID last_grant
  5: list<ClientState> clients
  6: list<Grant> grants
  7: list<Mark> contended
  8: list<Promise> promises
  9: list<PendingMove> moves
  10: i64 epoch
  11: optional rosterwire.Roster roster
  15: list<Cut> cuts
}

// A checkpoint is a series of pages. One with tables starts a partition, and one with a departure or
// an arrival starts that transfer.
struct Page {
  1: optional Tables tables
  2: list<metastored.Inode> inodes
  // These records' inodes have only a number.
  3: list<metastored.Record> contents
  4: list<Mark> orphans
  5: optional Departure departure
  6: optional Arrival arrival
  // Of a departure, whose contents are the entries that it has sent.
  7: list<Member> members
  8: list<metalogged.Slot> changed_names
  9: list<metalogged.Span> changed_spans
}
