// What the members of Raft rings send to each other, and the headers of their files.
namespace go ringwire

enum Method {
  EXCHANGE = 100,      // a notice: Batch
  PUT_CHECKPOINT = 101 // CheckpointChunk -> ChunkStored
}

// An entry's index follows from its place in the message.
struct Entry {
  1: i64 term
  2: i8 kind // raftpb.EntryType
  3: binary data
}

// The fields are those of raftpb.Message. A snapshot's index and term travel in index and logTerm.
struct Message {
  1: i8 kind // raftpb.MessageType
  2: i64 term
  3: i64 logTerm
  4: i64 index
  5: i64 commit
  6: bool reject
  7: i64 rejectHint
  8: binary context
  9: list<Entry> entries
}

// A member's id is its node's, with the incarnation of its disk in the upper 32 bits.
struct Members {
  1: list<i64> voters
  2: list<i64> learners
  3: i64 index   // of the entry that made them; 0 for the founders
  4: i64 version // of the roster that they were made for
}

// Messages of one ring, and what their sender knows of the relay.
struct Batch {
  1: i8 ring // 0 regional, 1 global
  2: i64 sender
  3: list<Message> messages
  4: i64 relayed    // the last global index that the sender's region has committed to its own log
  5: i64 everywhere // the last that every region has
  6: i64 available  // the last that the sender could relay; 0 while it hears no global leader
  7: i64 receiver
  8: optional Members members // with a snapshot
}

struct CheckpointHeader {
  1: i64 regionalIndex
  2: i64 term // of the regional entry
  3: i64 globalIndex
  4: bool received // it came from another replica, so the log may not reach it
  5: optional Members members // if it did: of the regional ring, no older than the checkpoint
}

// The chunks of one transfer are sent one at a time. Offset 0 starts a transfer and ends any other.
struct CheckpointChunk {
  1: i64 sender
  2: i64 term // in which the sender leads
  3: CheckpointHeader header
  4: i64 offset
  5: binary data
  6: bool last
  7: i64 receiver
}

struct ChunkStored {}

struct SegmentHeader {
  1: i64 sequence
  2: i32 salt
  3: i64 previousLength // of the segment before; 0 if the log starts afresh here
  4: i64 baseIndex      // the last entry of the log when this segment began
  5: i64 baseTerm
  6: i64 term
  7: i64 vote
  8: i64 commit
  9: Members members
  10: i64 owner // the member whose log this is
}
