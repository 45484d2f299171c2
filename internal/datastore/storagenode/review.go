package storagenode

import (
	"slices"

	"globalfs/internal/block"
	"globalfs/internal/datastore/storagenode/internal/disk"
)

// reviewDebts has each account strike out the blocks that are gone. Delivery would skip them anyway,
// but gets nowhere while the creditor is down.
func (l *ledger) reviewDebts() {
	for _, a := range l.accounts {
		a.stale.Store(true)
		signal(a.grown)
	}
}

// strikeOut must run on the goroutine that discharges the account's debts.
func (l *ledger) strikeOut(a *account) error {
	for from := uint64(0); ; {
		var amended, struck []disk.Note
		seen := 0
		err := l.store.DebtsTo(a.creditor, from, func(debt disk.Note) bool {
			from, seen = debt.Number+1, seen+len(debt.Names)
			kept := debt
			kept.Names = slices.DeleteFunc(slices.Clone(debt.Names), func(name block.Name) bool {
				return l.store.Lacks(disk.Key{Partition: debt.Partition, Name: name})
			})
			if len(kept.Names) < len(debt.Names) {
				amended, struck = append(amended, kept), append(struck, debt)
			}
			return seen < pageSize
		})
		if err != nil || seen == 0 {
			return err
		}
		if err := l.store.Amend(amended); err != nil {
			return err
		}
		l.count(amended, +1)
		l.count(struck, -1)
	}
}
