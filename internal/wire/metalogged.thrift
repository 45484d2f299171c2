// LOGGED: commands, and the entries of the log. A checkpoint has those of undecided moves too.
// A change here is a change of the format: see docs/formats-metadata.md.
namespace go metawire

include "metastored.thrift"
include "rosterwire.thrift"

// ---- Commands ----

// Whom a certificate may act as, besides nobody. Each list has pairs: a range's first and last id.
struct Users {
  1: list<i64> uids
  2: list<i64> gids
}

struct Caller {
  1: i32 uid
  2: i32 gid
  3: list<i32> groups
  // The command comes through a descriptor whose access was checked when it was opened.
  4: bool opened
  // Absent if the sender may act as root. The replica that proposes a command sets this.
  5: optional Users users
}

struct Create {
  1: metastored.Ino dir
  2: string name
  3: metastored.Ino ino
  4: i32 mode
  5: i64 device
  6: string target
  // The creator's region.
  7: i16 home
  // Those of the path, without a home. Displaced says that the site can't take the inode now.
  8: optional metastored.Cues cues
  // The inode gets just those cues, and they don't place it. It is for a restore, and takes root.
  9: bool exact_cues
}

struct Remove {
  1: metastored.Ino dir
  2: string name
  3: bool directory
}

struct Rename {
  1: metastored.Ino from_dir
  2: string from_name
  3: metastored.Ino to_dir
  4: string to_name
  5: bool no_replace
  6: bool exchange
}

struct Link {
  1: metastored.Ino ino
  2: metastored.Ino dir
  3: string name
}

struct SetAttr {
  1: metastored.Ino ino
  2: optional i32 mode
  3: optional i32 uid
  4: optional i32 gid
  5: optional i64 size
  6: optional i64 atime
  7: optional i64 mtime
  8: bool atime_now
  9: bool mtime_now
}

struct Write {
  1: metastored.Ino ino
  2: i64 offset
  3: bool append
  // Without gaps, the first at offset 0.
  4: list<metastored.Extent> extents
  // How many calls of write this command stands for.
  5: i32 calls
}

struct Allocate {
  1: metastored.Ino ino
  2: i64 offset
  3: i64 length
  4: bool punch
  5: bool keep_size
}

struct SetXattr {
  1: metastored.Ino ino
  2: string name
  // Absent to remove the attribute.
  3: optional string value
  4: bool must_be_new
  5: bool must_exist
}

struct SetLock {
  1: metastored.Ino ino
  2: required metastored.Lock lock
  // This changes only whether the owner's locks are closing.
  200: optional bool mark = false
}

struct SetPolicy {
  1: metastored.Ino dir
  2: required metastored.Policy policy
}

// Copies a boundary's new owner to its stub.
struct SetStubOwner {
  1: metastored.Ino ino
  2: i32 uid
}

struct Ref {
  1: i16 partition
  2: metastored.Ino ino
}

// A name in a directory, and the inode that it is expected to lead to.
struct Slot {
  1: required Ref dir
  2: string name
  3: optional Ref occupant
}

enum MoveKind { RENAME = 1, REMOVE_DIR = 2, PLACE = 3 }

// A coordinated operation: the source's occupant goes to the destination, and replaces its occupant.
struct Move {
  1: MoveKind kind
  // Absent for REMOVE_DIR.
  2: optional Slot source
  3: required Slot destination
  // The partition in which the moving tree ends up.
  4: i16 to
  // Of the names of the tree's blocks, which the client has stored for that partition.
  5: binary blocks_digest
  6: bool directory
  // The epoch of that partition with which the blocks were stamped.
  7: i64 stamp
  // For PLACE, the digest of a transfer's last parcel. The tree has then gone ahead, and no vote carries it.
  8: optional binary transfer
}

// A range of a file.
struct Span {
  1: metastored.Ino ino
  2: i64 start
  3: i64 limit
}

// What the destination's copy of one inode lacks.
struct Patch {
  1: metastored.Ino ino
  2: optional metastored.Inode inode
  // One with the inode number 0 is removed.
  3: list<metastored.Entry> entries
  // These are emptied, and then the extents are added.
  4: list<Span> spans
  5: list<metastored.Extent> extents
}

// One step of a transfer. It is known by its digest: the SHA-256 of its encoding.
struct Parcel {
  1: metastored.Ino top
  // The source's index at the start of the transfer.
  2: i64 begun
  // Empty in the first.
  3: binary previous
  4: list<Patch> patches
  // What has left the tree.
  5: list<metastored.Ino> dropped
}

// Starts a transfer at its source, or has the next parcel packed.
struct Depart {
  1: metastored.Ino top
  2: i16 to
  // The latest parcel that the destination is known to have.
  3: binary delivered
  // Holds up updates of the tree, until the sender unseals it, lapses or has a move decided.
  4: bool seal
}

struct Unseal {
  1: metastored.Ino top
}

struct Deliver {
  1: required Parcel parcel
  // The epoch of the destination with which the parcel's blocks were stamped.
  2: i64 stamp
}

// Gives up a partition's side of an undecided transfer.
struct Abandon {
  1: metastored.Ino top
  // Only if this is its latest parcel.
  2: optional binary digest
}

struct Release {
  1: list<metastored.GrantID> grants
}

struct Empty {}

// Replaces a range of a file with extents, and with holes between them.
struct Paste {
  1: metastored.Ino ino
  2: i64 offset
  3: bool append
  4: i64 length
  // In order, with offsets from the range's start.
  5: list<metastored.Extent> extents
}

// Pastes as much of a range as a file of the same partition has.
struct Copy {
  1: metastored.Ino ino
  2: i64 offset
  3: bool append
  4: required Span source
}

// The first step of a file's rename into another partition.
struct Leave {
  1: metastored.Ino dir
  2: string name
  3: metastored.Ino ino
  4: i16 to
  // Of the file that the next step carries.
  5: binary digest
}

// The second, which replaces what has the name.
struct Arrive {
  1: metastored.Ino dir
  2: string name
  3: required metastored.Record file
}

enum Aspect {
  // The inode that a name leads to, or 0.
  ENTRY = 1
  // A directory's names and their types.
  NAMES = 2
  // What stat tells, and the extended attributes that the caller may read.
  ATTRIBUTES = 3
  SIZE = 4
  // The extents of a range, and how much of it the file has.
  BYTES = 5
  // Nothing but that the caller has some permissions.
  ACCESS = 6
}

// What a transaction has seen of an inode.
struct Check {
  1: Aspect aspect
  2: metastored.Ino ino
  3: optional string name
  4: optional Span span
  5: i32 access
  // For ENTRY and SIZE. The others have a SHA-256.
  6: i64 value
  7: optional binary digest
}

union Act {
  1: Create create
  2: Remove remove
  3: Rename rename
  4: Link link
  5: SetAttr set_attr
  6: Allocate allocate
  7: SetXattr set_xattr
  8: Paste paste
  9: Copy copy
  10: Check check
  11: SetStubOwner set_stub_owner
  12: Leave leave
  13: Arrive arrive
}

struct Step {
  1: i16 partition
  2: required Act act
  // With which it failed when the client ran it, or 0.
  3: i32 errno
}

// Steps that run in order, and take effect only if each turns out as it did for the client.
struct Transaction {
  1: list<Step> steps
  // By partition, the epoch with which the pasted blocks were stamped.
  2: list<i64> stamps
  // It takes no effect even then.
  3: bool trial
}

union Op {
  1: Create create
  2: Remove remove
  3: Rename rename
  4: Link link
  5: SetAttr set_attr
  6: Write write_extents
  7: Allocate allocate
  8: SetXattr set_xattr
  9: SetLock set_lock
  10: SetPolicy set_policy
  11: SetStubOwner set_stub_owner
  12: Move prepare
  13: Release release
  // Asks for a new range of inode numbers.
  14: Empty reserve
  // Ends the client's registration.
  15: Empty leave
  16: Depart depart
  17: Unseal unseal
  18: Deliver deliver
  19: Abandon abandon
  20: Transaction transact
}

// What a command may do to inodes that its sender holds.
enum Holding {
  // It touches none.
  NONE = 0
  // It may touch some; the sender writes nothing back until it has the result.
  SOME = 1
  // It touches no others, and the sender has run it already.
  ALL = 2
}

struct Command {
  1: required Op op
  2: required Caller caller
  3: i64 time
  4: Holding holding
  5: bool want_grant
  // The sender believes that it has a lock on the inode. If it has none, the command fails with EIO.
  6: bool under_lock
}

enum Verdict {
  DONE = 0
  FAILED = 1
  // An inode is held by another client or frozen. Try again.
  BUSY = 2
  // Try again with Holding.SOME.
  HELD_BY_SENDER = 3
  // The inode is in another partition.
  ELSEWHERE = 4
  // This takes a coordinated operation.
  COORDINATE = 5
  // A step of a transaction has turned out otherwise, with the errno if it failed, or a stamp is too old.
  CHANGED = 6
}

// ---- Log entries ----

struct Batch {
  1: metastored.ClientID client
  2: i64 registration
  3: i64 first_sequence
  // The client has the replies of all commands before this one.
  4: i64 answered_before
  5: list<Command> commands
  6: list<i64> vector
  // The collection epoch with which the batch's blocks were stamped.
  7: i64 stamp
  // Set by the replica that proposes the batch, if its disk is nearly full or the partition is over its budget.
  // Commands that would make the state larger then fail with ENOSPC, unless they are written back,
  // and nothing is granted.
  8: bool cramped
  // The newest format version that both the sender and the replica that proposes the batch run; absent for 1.
  // Nothing is granted if it is below the cluster's.
  200: optional i32 format = 0
  // Set by that replica too: the partitions that are over their budgets. A global batch brings nothing into them.
  201: optional list<i16> full
}

struct Register {
  1: metastored.ClientID client
  // Nonzero for a mount that can prove that its predecessor of this identity has ended.
  2: i64 identity
  // The client caches this partition, so updates wait for it.
  3: bool follows
  // An earlier registration of this client, which it has given up.
  4: i64 replaces
  // Grows with each mount of an identity, so that a predecessor's registration that comes late fences no successor.
  5: i64 generation
  // The name in the client's certificate. The replica that proposes the registration sets this.
  6: string holder
  // What the client says of itself, for operators. Up to 256 bytes.
  7: string description
}

struct Recall {
  1: list<metastored.Ino> inos
  // Every grant, without counting anything as contended.
  2: bool everything
  // The reader can't do without the inodes, so a holder that is not live is fenced.
  3: bool claim
}

struct Liveness {
  1: metastored.ClientID client
  2: bool live
}

// Removes the orphans made up to an index, but for those that are open.
struct Reap {
  1: i64 through
  2: list<metastored.Ino> keep
}

struct Vote {
  1: metastored.MoveID move
  2: i16 partition
  // DONE for yes, BUSY or CHANGED for "retry", or FAILED.
  3: Verdict verdict
  4: i32 errno
  // From the partition that has the moving tree: its inodes, the root first.
  5: list<metastored.Record> tree
  6: list<i64> vector
  // From the source of a transfer, instead of the tree.
  7: optional metastored.Inode top
}

struct Abort {
  1: metastored.MoveID move
}

// Starts an epoch of the collector, if it is the next one.
struct StartEpoch {
  1: i64 epoch
}

// Gives up the undecided transfers that have made no step since a time.
struct Expire {
  1: i64 before
}

// Replaces adjacent extents of a file, if it still has them, by others with the same bytes.
struct Rewrite {
  1: metastored.Ino ino
  2: list<metastored.Extent> before
  3: list<metastored.Extent> after
  4: i64 stamp
}

enum CutStep { OPEN = 1, RENEW = 2, CLOSE = 3 }

// A cut is the state of all partitions at the global entry that opens it.
struct StepCut {
  1: metastored.CutID id
  2: CutStep step
  // For OPEN, the partitions whose blocks are kept until the cut is closed.
  3: list<i16> pinned
}

union Action {
  1: Batch batch
  2: Register register_client
  3: Recall recall
  4: Liveness liveness
  5: Reap reap
  6: Vote vote
  7: Abort abort_move
  8: StartEpoch start_epoch
  // A step of the work that committed transfers have left.
  9: Empty tidy
  10: Expire expire
  11: rosterwire.Change change_members
  15: StepCut step_cut
  16: Rewrite rewrite
}

struct LogEntry {
  1: required Action action
  // The proposer's clock. It only decides what counts as contended lately.
  2: i64 time
}
