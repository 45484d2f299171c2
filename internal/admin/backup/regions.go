package backup

import (
	"fmt"
	"maps"
	"slices"

	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/backupwire"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// dropped is where a region goes that is left out.
const dropped partition.ID = -1

// regionMap says where each partition of a backup goes.
type regionMap struct {
	to    map[int16]partition.ID
	names map[int16]string
	first partition.ID // of the cluster's regions
}

// mapRegions fails for a region whose files have nowhere to go. One that only a policy names fails later.
func mapRegions(header *backupwire.Header, members *config.Cluster, renamed map[string]string, drop []string) (regionMap, error) {
	m := regionMap{to: map[int16]partition.ID{int16(partition.Global): partition.Global}, names: map[int16]string{}, first: members.Active().Regions[0].ID}
	for _, region := range header.Regions {
		m.names[region.Partition] = region.Name
	}
	names := slices.Sorted(maps.Values(m.names))
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(renamed)), drop) {
		if !slices.Contains(names, name) {
			return m, fmt.Errorf("the backup has no region %q; it has %q", name, names)
		}
	}
	for _, region := range header.Regions {
		var err error
		if name, given := renamed[region.Name]; given {
			m.to[region.Partition], err = partitionNamed(members, name)
		} else if slices.Contains(drop, region.Name) {
			m.to[region.Partition] = dropped
		} else if same, absent := members.RegionNamed(region.Name); absent == nil {
			m.to[region.Partition] = same.ID
		} else if header.Only == nil || *header.Only == region.Partition {
			_, err = m.of(region.Partition)
		}
		if err != nil {
			return m, err
		}
	}
	return m, nil
}

func (m regionMap) of(id int16) (partition.ID, error) {
	to, known := m.to[id]
	if !known {
		return 0, fmt.Errorf("the backup needs the region %q, which the cluster does not have; say where it goes with --map, or leave it out with --drop", m.names[id])
	}
	return to, nil
}

// policy leaves out the regions that are dropped or made global. It returns nil for one that places nothing.
func (m regionMap) policy(stored *backupwire.Policy) (*metawire.Policy, error) {
	if stored == nil {
		return nil, nil
	}
	policy := &metawire.Policy{Rule: stored.Rule}
	for _, id := range stored.Partitions {
		if _, member := m.names[id]; !member {
			continue // it had left the old cluster
		}
		to, err := m.of(id)
		if err != nil {
			return nil, err
		}
		if to != dropped && to != partition.Global {
			policy.Partitions = append(policy.Partitions, int16(to))
		}
	}
	if len(policy.Partitions) == 0 && len(stored.Partitions) > 0 {
		return nil, nil
	}
	return policy, nil
}
