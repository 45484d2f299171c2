// Package partition names the parts of the namespace, and holds the rules that clients and servers
// share about them: where a new inode goes, how a command runs, and what a reader has seen.
// It knows nothing of rings, inodes or the network.
//
// It and the packages below it may change in any release. Programs use only package client.
package partition

// ID names a partition. A region and its local partition share one. IDs are never reused.
type ID int16

// Global is the partition that every region holds.
const Global ID = 0

// GlobalName is what users call the global partition. No region may take this name.
const GlobalName = "global"

// MaxID is the highest ID, which bounds the length of a vector.
const MaxID ID = 255

// Valid reports whether id could name a partition.
func (id ID) Valid() bool { return id >= 0 && id <= MaxID }
