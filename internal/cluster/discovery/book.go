package discovery

import (
	"cmp"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
)

// A node has several registrations while its earlier ones have not expired.
const maxAddressesOfNode = 4

// location is what a node registers, under its signature.
type location struct {
	Address     string            `json:"address"`
	AddressFrom map[string]string `json:"address_from,omitempty"`
	Since       time.Time         `json:"since"` // it only orders the attempts
	node        string
}

func encodeLocation(file *config.Cluster, self config.Node, credentials *pki.Credentials) ([]byte, error) {
	l := location{Address: self.Address, AddressFrom: map[string]string{}, Since: time.Now().UTC()}
	for region, address := range self.AddressFrom {
		l.AddressFrom[file.PartitionName(region)] = address
	}
	statement, err := credentials.Sign(l)
	if err != nil {
		return nil, err
	}
	return json.Marshal(statement)
}

func decodeLocation(data []byte, credentials *pki.Credentials) (l *location, err error) {
	var statement pki.Statement
	if err := json.Unmarshal(data, &statement); err != nil {
		return nil, err
	}
	l = &location{}
	if l.node, err = credentials.Verify(statement, l); err != nil {
		return nil, err
	}
	return l, nil
}

// book remembers where each node last registered, also once that has expired or ZooKeeper is gone.
type book struct {
	credentials *pki.Credentials
	region      string

	mu        sync.Mutex
	addresses map[string][]string // by node, the newest first
	failure   error               // why ZooKeeper does not answer
	answered  bool
}

// note takes all registrations, and returns the nodes whose address has changed.
func (b *book) note(locations []*location) (moved map[string]string) {
	slices.SortFunc(locations, func(x, y *location) int { return y.Since.Compare(x.Since) })
	fresh := map[string][]string{}
	for _, l := range locations {
		if address, known := cmp.Or(l.AddressFrom[b.region], l.Address), fresh[l.node]; len(known) < maxAddressesOfNode && !slices.Contains(known, address) {
			fresh[l.node] = append(known, address)
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	moved = map[string]string{}
	for node, before := range b.addresses {
		if now := fresh[node]; now == nil {
			fresh[node] = before
		} else if now[0] != before[0] {
			moved[node] = now[0]
		}
	}
	b.addresses, b.failure, b.answered = fresh, nil, true
	return moved
}

func (b *book) noteFailure(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.failure = err
}

// hints looks at the CA too, as a program may use several clusters whose nodes have the same names.
func (b *book) hints(settings *tls.Config) []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	for node, addresses := range b.addresses {
		if own := b.credentials.ClientTLS(node); own.ServerName == settings.ServerName && own.RootCAs.Equal(settings.RootCAs) {
			return addresses
		}
	}
	return nil
}

func (b *book) all() (addresses []string, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, node := range slices.Sorted(maps.Keys(b.addresses)) {
		addresses = append(addresses, b.addresses[node]...)
	}
	switch {
	case len(addresses) > 0:
		return addresses, nil
	case b.failure != nil || !b.answered:
		return nil, fmt.Errorf("ZooKeeper does not answer (%w); start it, or give a node's address under the key seeds", cmp.Or(b.failure, errors.New("it is silent")))
	}
	return nil, errors.New("none has registered in ZooKeeper under these credentials; start them, with the same name and zookeeper in their cluster file")
}
