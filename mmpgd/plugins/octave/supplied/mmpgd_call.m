function varargout = mmpgd_call(name, varargin)
% Call a function, or the one that takes over for these arguments. forms.py describes their outline.
outline = '';
for argument = varargin
    if ischar(argument{1}) && isrow(argument{1})
        outline = [outline, ',''', lower(argument{1}), ''''];
    else
        outline = [outline, merge(isnumeric(argument{1}) && isscalar(argument{1}), ',1', ',x')];
    end
end
form = mmpgd_forms().(name);
if isempty(regexp(outline(2:end), form{2}, 'once'))
    [varargout{1:max(nargout, 1)}] = feval(name, varargin{:});
else
    [varargout{1:max(nargout, 1)}] = feval(form{1}, name, varargin{:});
end
end
