// Package format numbers the versions of what a cluster logs and stores.
//
// A cluster has one version, which only "globalfs upgrade" raises. A binary runs every version from First to its
// Newest, and uses a feature only once the cluster's version allows it. So two releases mix until the upgrade.
package format

import "fmt"

// Version is a format version. The zero value is no version.
type Version int32

// The versions that this release runs.
const (
	First  Version = 1
	Newest Version = 2
)

// Of reads a version from a field. The first version had no such fields, so it leaves them 0.
func Of(field int32) Version { return max(Version(field), First) }

// Field is the inverse of Of.
func (v Version) Field() int32 {
	if v <= First {
		return 0
	}
	return int32(v)
}

// Require returns nil if a cluster of version v may use a feature that came with version since.
func (v Version) Require(since Version, feature string) error {
	if v >= since {
		return nil
	}
	return fmt.Errorf(`%s needs format version %d, and the cluster has %d; run "globalfs upgrade"`, feature, since, v)
}

// Check returns nil if this release can run version v, which the subject has.
func (v Version) Check(subject string) error {
	if v >= First && v <= Newest {
		return nil
	}
	return fmt.Errorf("%s has format version %d and this release reads %d to %d; run a newer release", subject, v, First, Newest)
}
