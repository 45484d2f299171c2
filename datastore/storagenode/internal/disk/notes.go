package disk

import (
	"encoding/binary"
	"fmt"

	"github.com/syndtr/goleveldb/leveldb/util"

	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

// Note lists blocks of this store that others may lack. It is a receipt while nobody knows who does,
// and a debt once it names a creditor.
type Note struct {
	Number    uint64
	Creditor  Creditor // of a debt
	Duty      Duty     // of a receipt
	Partition partition.ID
	Names     []block.Name
}

// Creditor is who lacks blocks: a node, or with Node 0 a whole region.
type Creditor struct {
	Region partition.ID
	Node   config.NodeID
}

const (
	noteHeaderSize = 3  // the partition and the duty
	debtKeySize    = 19 // the prefix, the region, the node and the number
)

func (n Note) encode() []byte {
	b := make([]byte, 0, noteHeaderSize+len(n.Names)*nameSize)
	b = append(binary.BigEndian.AppendUint16(b, uint16(n.Partition)), byte(n.Duty))
	for i := range n.Names {
		b = append(b, n.Names[i][:]...)
	}
	return b
}

func parseNote(key, value []byte) (Note, error) {
	var n Note
	switch {
	case len(value) < noteHeaderSize || (len(value)-noteHeaderSize)%nameSize != 0:
		return n, errMalformed
	case len(key) == debtKeySize && key[0] == prefixDebt:
		n.Creditor = Creditor{partition.ID(binary.BigEndian.Uint16(key[1:])), config.NodeID(binary.BigEndian.Uint64(key[3:]))}
	case len(key) != 9 || key[0] != prefixReceipt:
		return n, errMalformed
	}
	n.Number = binary.BigEndian.Uint64(key[len(key)-8:])
	n.Partition, n.Duty = partition.ID(binary.BigEndian.Uint16(value)), Duty(value[2])
	for names := value[noteHeaderSize:]; len(names) > 0; names = names[nameSize:] {
		n.Names = append(n.Names, block.Name(names))
	}
	return n, nil
}

func debtPrefix(to Creditor) []byte {
	key := binary.BigEndian.AppendUint16([]byte{prefixDebt}, uint16(to.Region))
	return binary.BigEndian.AppendUint64(key, uint64(to.Node))
}

func debtKey(to Creditor, number uint64) []byte {
	return binary.BigEndian.AppendUint64(debtPrefix(to), number)
}

func (c *commit) addReceipt(n Note) uint64 {
	if n.Duty == NoDuty || len(n.Names) == 0 {
		return 0
	}
	number := c.nextNumber()
	c.batch.Put(numberKey(prefixReceipt, number), n.encode())
	c.mustSync = true
	return number
}

// LastNumber returns a number that no note so far exceeds, and that all later receipts do.
func (s *Store) LastNumber() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.totals.lastNumber
}

// Receipt returns the receipt with the given number.
func (s *Store) Receipt(number uint64) (Note, error) {
	key := numberKey(prefixReceipt, number)
	value, err := s.db.Get(key, nil)
	if err != nil {
		return Note{}, fmt.Errorf("read receipt %d: %w", number, err)
	}
	return parseNote(key, value)
}

// Settle replaces receipts with debts, each of which has the number of the receipt that it comes from.
// Like Discharge it does not sync: a crash brings the older notes back, and they cover the newer ones.
func (s *Store) Settle(receipts []uint64, debts []Note) error {
	return s.write(func(c *commit) error {
		for _, number := range receipts {
			c.batch.Delete(numberKey(prefixReceipt, number))
		}
		for _, debt := range debts {
			c.batch.Put(debtKey(debt.Creditor, debt.Number), debt.encode())
		}
		return nil
	})
}

// Discharge deletes debts.
func (s *Store) Discharge(debts []Note) error {
	return s.write(func(c *commit) error {
		for _, debt := range debts {
			c.batch.Delete(debtKey(debt.Creditor, debt.Number))
		}
		return nil
	})
}

// Amend replaces the names of debts, and deletes those that have none left.
func (s *Store) Amend(debts []Note) error {
	return s.write(func(c *commit) error {
		for _, debt := range debts {
			if key := debtKey(debt.Creditor, debt.Number); len(debt.Names) == 0 {
				c.batch.Delete(key)
			} else {
				c.batch.Put(key, debt.encode())
			}
		}
		return nil
	})
}

// Receipts visits all receipts, until visit returns false.
func (s *Store) Receipts(visit func(Note) bool) error {
	return s.notes(util.BytesPrefix([]byte{prefixReceipt}), visit)
}

// Debts visits all debts, until visit returns false.
func (s *Store) Debts(visit func(Note) bool) error {
	return s.notes(util.BytesPrefix([]byte{prefixDebt}), visit)
}

// DebtsTo visits the debts to one creditor in order, from a number on, until visit returns false.
func (s *Store) DebtsTo(to Creditor, from uint64, visit func(Note) bool) error {
	return s.notes(&util.Range{Start: debtKey(to, from), Limit: util.BytesPrefix(debtPrefix(to)).Limit}, visit)
}

func (s *Store) notes(keys *util.Range, visit func(Note) bool) error {
	records := s.db.NewIterator(keys, nil)
	defer records.Release()
	for records.Next() {
		n, err := parseNote(records.Key(), records.Value())
		if err != nil || !visit(n) {
			return err
		}
	}
	return records.Error()
}
