// Package metawire is what metadata replicas store and say: the structs generated from meta*.thrift.
package metawire

// The bits of Change.What. Any change also stands for one of the inode's attributes.
const (
	ChangedData  int8 = 1 << iota
	ChangedNames      // of a directory
	Granted           // so its holder may change anything without notice
	Moved             // to or from another partition
	Own               // by the follower that is told of it
)
