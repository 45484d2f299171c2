package release

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"strings"
	"testing"

	"globalfs/internal/testing/testcluster"
)

const apiPackage = "globalfs/client"

// apiFacts lists the exported names of package client. It is text, unlike the compiler's export data, so that
// a recording outlasts the version of Go that made it.
func apiFacts(t *testing.T) (facts []string) {
	exported := strings.TrimSpace(testcluster.Shell(t, ".", `go list -export -f '{{.Export}}' "$1"`, apiPackage))
	api, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(exported) }).Import(apiPackage)
	must(t, err)
	for _, name := range api.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch object := api.Scope().Lookup(name).(type) {
		case *types.Const:
			facts = append(facts, fmt.Sprintf("api const %s %s = %s", name, spell(object.Type()), object.Val().ExactString()))
		case *types.Var:
			facts = append(facts, fmt.Sprintf("api var %s %s", name, spell(object.Type())))
		case *types.Func:
			facts = append(facts, fmt.Sprintf("api func %s %s", name, spell(object.Type())))
		case *types.TypeName:
			facts = append(facts, typeFacts(name, object.Type())...)
		}
	}
	return facts
}

func typeFacts(name string, named types.Type) (facts []string) {
	kind := spell(named.Underlying())
	if structure, ok := named.Underlying().(*types.Struct); ok {
		kind = "struct"
		for i := range structure.NumFields() {
			if field := structure.Field(i); field.Exported() {
				facts = append(facts, strings.TrimSpace(fmt.Sprintf("api field %s.%s %s %s", name, field.Name(), spell(field.Type()), structure.Tag(i))))
			}
		}
	}
	facts = append(facts, fmt.Sprintf("api type %s %s", name, kind))
	if types.Comparable(named) {
		facts = append(facts, fmt.Sprintf("api type %s is comparable", name))
	}
	for receiver, of := range map[string]types.Type{name: named, "*" + name: types.NewPointer(named)} {
		for method := range types.NewMethodSet(of).Methods() {
			if method.Obj().Exported() {
				facts = append(facts, fmt.Sprintf("api method (%s).%s %s", receiver, method.Obj().Name(), spell(method.Type())))
			}
		}
	}
	return facts
}

// spell leaves out the names of parameters, which no caller depends on.
func spell(of types.Type) string {
	return types.TypeString(unnamed(of), (*types.Package).Name)
}

func unnamed(of types.Type) types.Type {
	signature, ok := of.(*types.Signature)
	if !ok {
		return of
	}
	strip := func(tuple *types.Tuple) *types.Tuple {
		var bare []*types.Var
		for variable := range tuple.Variables() {
			bare = append(bare, types.NewParam(token.NoPos, nil, "", unnamed(variable.Type())))
		}
		return types.NewTuple(bare...)
	}
	return types.NewSignatureType(nil, nil, nil, strip(signature.Params()), strip(signature.Results()), signature.Variadic())
}
